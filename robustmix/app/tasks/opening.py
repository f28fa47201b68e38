"""Opening a study that the user gives, alone or in an archive with its files."""

import zipfile
from typing import Any

from robustmix.app.tasks.work import Work, base_and_form, named_files
from robustmix.app.workspace import Project, bare_name, size_limit
from robustmix.errors import InputError
from robustmix.files import MAX_FILE_BYTES, over_the_limit
from robustmix.study.study import Study
from robustmix.tables.sheets import MAX_UNPACKED_BYTES

_MOST_IN_ARCHIVE = 60  # a study reads its runs, its materials and a file for each noise variable


def open_study(work: Work) -> dict[str, Any]:
    """The study as a base. Its paths are cut to bare names, which only the user's own uploads can fill."""
    name = work.given(work.request.file)
    if name.lower().endswith(".json"):
        raise InputError(
            f"{name}: this seems to be a saved model, which is for the command line and Python. To go on"
            " here, drop its study (study.zip) or the spreadsheet."
        )
    if name.lower().endswith(".zip"):
        name = _unpack(work.project, name)
    study = Study.load(name)
    paths = dict(named_files(study))
    if len(set(map(bare_name, paths.values()))) < len(set(paths.values())):
        raise InputError(f"{name}: it names two files that differ only in their folders. Rename one of them.")
    study = study.changed({key: bare_name(path) for key, path in paths.items()})
    responses = study.response.values()
    is_given = all(isinstance(each.mean, dict) and isinstance(each.dispersion, dict) for each in responses)
    return base_and_form(study.to_dict()) | {
        "data": study.data,
        "files": work.project.file_names(),
        "needs_runs": study.data is None and not is_given,
        "notes": [notice.text for notice in study.text_notices],
    }


def _unpack(project: Project, name: str) -> str:
    """Add an archive's files under their bare names, and give that of its study."""
    try:
        with zipfile.ZipFile(project.files / name) as archive:
            # A Mac adds a hidden companion to each file.
            entries = [
                entry
                for entry in archive.infolist()
                if not entry.is_dir() and not bare_name(entry.filename).startswith(".")
            ]
            names = [bare_name(entry.filename) for entry in entries]
            studies = [each for each in names if each.lower().endswith(".toml")]
            if len(studies) != 1 or len(names) > _MOST_IN_ARCHIVE or len(set(names)) < len(names):
                raise InputError(
                    f"{name}: an archive must hold one study (.toml) and the few files that it reads, each"
                    " under a name of its own. Unpack it, and drop the files that you need."
                )
            # zipfile reads no more of an entry than the size that it states.
            if sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
                raise over_the_limit(f"{name}, unpacked", MAX_UNPACKED_BYTES)
            for entry, each in zip(entries, names, strict=True):
                if entry.file_size > size_limit(each):
                    raise over_the_limit(each, size_limit(each))
            contents = {}
            for entry, each in zip(entries, names, strict=True):
                with archive.open(entry) as file:
                    contents[each] = file.read(MAX_FILE_BYTES)  # given a size, it unpacks no more at once
    except InputError:
        raise
    except Exception:  # zipfile and zlib have errors of several kinds
        raise InputError(
            f"{name}: this archive cannot be read. It may be damaged or have a password."
        ) from None
    for each, content in contents.items():
        project.add_file(each, content)
    return studies[0]
