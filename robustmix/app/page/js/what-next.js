// What to do about a recipe. The gravest thing comes first.

/** The step to take, or null for the download; its button's label; why; and whether that is a warning. */
export function whatNext({ recipe, confirm, origin, data }) {
  const dataStep = origin === "plan" ? "runs" : "table";
  // The sheet may be of an earlier recipe, whose runs can refute the model but not confirm this recipe.
  const verdict = confirm?.check?.verdict;
  const isOfThisRecipe = confirm?.offered === JSON.stringify(recipe.confirmation?.rows[0]);
  if (recipe.doubtful_rules.length) return ["goal", "Check the rules", recipe.doubtful_rules.join(" "), true];
  if (!recipe.has_recipe) {
    return [
      "goal",
      "Change the goal",
      "No blend was found that meets everything. The report says what is in reach.",
    ];
  }
  if (verdict === "not_confirmed") {
    const why =
      "Your new runs disagree with this model. The report does not know of them, so do not pass it on.";
    return ["confirm", "See the confirmation", why, true];
  }
  if (recipe.has_critical_notices) {
    const why = "The report begins with something to check. Do that before you use the recipe.";
    return [dataStep, "Check the data", why, true];
  }
  if (recipe.misses_specification) {
    const why =
      "Many batches of this recipe would miss a specification. Give that result a min or a max average, or" +
      " find the blend with the most batches in specification.";
    return ["goal", "Change the goal", why, true];
  }
  if (verdict === "confirmed" && isOfThisRecipe) {
    return [null, "Download the report", "Your new runs agree with the model."];
  }
  if (data && ["weak", "none"].includes(recipe.verdict)) {
    const why = "These runs are too little evidence to rely on. Check the data, and add runs.";
    return ["more", "Plan more runs", why, true];
  }
  return [
    "confirm",
    "Confirm the recipe",
    "Read the report below, and try its sliders. Then make a few batches.",
  ];
}
