// A dropped file of new runs is copied onto the sheet of the step that it was dropped on.
import { $ } from "./dom.js";
import { takeFiles } from "./drop.js";
import { go, outcomes, run } from "./flow.js";
import { addFile, project } from "./project.js";
import { asRequest, hasResults } from "./sheet.js";

for (const step of ["confirm", "more"]) {
  takeFiles($(`#${step}-drop`), async ([file]) => {
    const { sheet } = project.state[step];
    if (hasResults(sheet) && !window.confirm("The file's runs replace those on this sheet. Go on?")) return;
    // Under a name of its own, so that it cannot replace the experiment's file.
    const renamed = new File([file], `new-${file.name}`);
    await addFile(renamed);
    await run("copy", { ...asRequest(sheet), file: renamed.name }, { step });
  });
}

outcomes.copy = {
  after({ rows, notes }, { step }) {
    Object.assign(project.state[step].sheet, { rows, notes });
    project.state[step].check = null;
    go(step);
  },
};
