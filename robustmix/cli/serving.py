"""The `app` command."""

import sys
import threading
import webbrowser
from pathlib import Path
from typing import Annotated

import typer


def serve(
    file: Annotated[
        Path | None, typer.Argument(help="A spreadsheet or a study to begin with.", show_default=False)
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="By default, a free one.", show_default=False)
    ] = 0,
    browser: Annotated[bool, typer.Option("--browser/--no-browser", help="Open the browser.")] = True,
    folder: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Where your work is kept: by default, in your home.")
    ] = None,
) -> None:
    """Go from a spreadsheet to a recipe in your browser."""
    from robustmix.app import serving
    from robustmix.cli import output as out

    def announce(address: str) -> None:
        out.show_text(f"{address}\n")
        sys.stdout.flush()
        out.note("robustmix is running at that address. Keep this window open, and press Ctrl-C to stop.")
        if browser:
            # Some browsers' commands do not return until they have the page.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serving.serve(
        folder or Path(typer.get_app_dir("robustmix", roaming=False)) / "work", port, file, announce
    )
