"""Notices: what a user should know about a result, each with a code that programs can rely on."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Self

from robustmix.results.record import Record


class Severity(StrEnum):
    """How much a notice matters. Each member equals its text.

    Attributes
    ----------
    INFO
        How the input was read, or a choice that was made. Check that it is what you meant.
    WARNING
        The result is less sure than it looks.
    CRITICAL
        Use no result until you have checked this. The report shows it first.

    Examples
    --------
    >>> import robustmix as rm
    >>> rm.NoticeCode.GROSS_OUTLIER.severity == rm.Severity.CRITICAL == "critical"
    True
    """

    INFO = "info"
    WARNING = "warning"
    CRITICAL = "critical"


class NoticeCode(StrEnum):
    """What a notice is about. Each member equals its text, which no release changes.

    docs/notices.md says what each means.

    Attributes
    ----------
    severity : Severity
        That of every notice with this code.

    Examples
    --------
    >>> import robustmix as rm
    >>> rm.NoticeCode.OMITTED_TERM == "omitted_term"
    True
    """

    severity: Severity

    def __new__(cls, code: str, severity: Severity) -> Self:
        member = str.__new__(cls, code)
        member._value_ = code
        member.severity = severity
        return member

    # Reading a study
    PUNCTUATION_STRAIGHTENED = "punctuation_straightened", Severity.INFO
    DECIMAL_COMMA_SUSPECTED = "decimal_comma_suspected", Severity.WARNING
    MATERIALS_READ = "materials_read", Severity.INFO

    # Reading a table
    CODE_PAGE_ASSUMED = "code_page_assumed", Severity.INFO
    ROWS_SKIPPED = "rows_skipped", Severity.INFO
    ROWS_UNEVEN = "rows_uneven", Severity.WARNING
    RUNS_IN_DOUBT = "runs_in_doubt", Severity.WARNING
    HIDDEN_ROWS = "hidden_rows", Severity.WARNING
    STRUCK_ROWS = "struck_rows", Severity.WARNING
    HIDDEN_COLUMNS = "hidden_columns", Severity.WARNING
    FORMULAS_STALE = "formulas_stale", Severity.WARNING
    COLUMNS_UNNAMED = "columns_unnamed", Severity.WARNING
    HEADERS_REPEATED = "headers_repeated", Severity.INFO
    TRANSPOSED_LAYOUT = "transposed_layout", Severity.INFO
    CROSSED_LAYOUT = "crossed_layout", Severity.INFO
    PERCENT_CELLS = "percent_cells", Severity.INFO
    COMPONENTS_CONVERTED = "components_converted", Severity.INFO
    COMPONENTS_RESCALED = "components_rescaled", Severity.INFO
    BLANKS_AS_ZERO = "blanks_as_zero", Severity.INFO
    BALANCE_FILLED = "balance_filled", Severity.INFO
    UNITS_DIFFER = "units_differ", Severity.WARNING
    TOTALS_DISCARDED = "totals_discarded", Severity.WARNING
    TYPE_LEFT_EMPTY = "type_left_empty", Severity.INFO
    LEVEL_MARKS_ABSENCE = "level_marks_absence", Severity.WARNING
    RESPONSE_MISSING = "response_missing", Severity.INFO
    ZEROS_SUSPECTED = "zeros_suspected", Severity.WARNING
    BINOMIAL_PERCENTAGES = "binomial_percentages", Severity.INFO
    BINOMIAL_COUNTS = "binomial_counts", Severity.INFO
    SUMMARIES_READ = "summaries_read", Severity.INFO
    SUMMARY_N_ASSUMED = "summary_n_assumed", Severity.WARNING
    CENSORED_RESULTS = "censored_results", Severity.INFO

    # Fitting
    SELECTION_KEYS_UNUSED = "selection_keys_unused", Severity.INFO
    FAMILY_CHOSEN = "family_chosen", Severity.INFO
    LOG_SCALE_UNSAFE = "log_scale_unsafe", Severity.INFO
    TERMS_ALIASED = "terms_aliased", Severity.WARNING
    DISPERSION_TERMS_DROPPED = "dispersion_terms_dropped", Severity.WARNING
    GROSS_OUTLIER = "gross_outlier", Severity.CRITICAL
    OUTLIER_CHECK_FAILED = "outlier_check_failed", Severity.WARNING
    EXACT_FIT = "exact_fit", Severity.WARNING
    CONSTANT_MEAN = "constant_mean", Severity.WARNING
    POOR_PREDICTION = "poor_prediction", Severity.WARNING
    OMITTED_TERM = "omitted_term", Severity.WARNING
    LACK_OF_FIT = "lack_of_fit", Severity.WARNING
    DISPERSION_NOT_CONSTANT = "dispersion_not_constant", Severity.WARNING
    FULL_LEVERAGE = "full_leverage", Severity.WARNING
    INFLUENTIAL_RUNS = "influential_runs", Severity.WARNING
    LARGE_RESIDUALS = "large_residuals", Severity.WARNING
    BATCHES_SUSPECTED = "batches_suspected", Severity.WARNING
    BATCH_OR_LACK_OF_FIT = "batch_or_lack_of_fit", Severity.WARNING
    BATCH_NOT_SEPARABLE = "batch_not_separable", Severity.WARNING
    APPROXIMATE_FIT = "approximate_fit", Severity.INFO
    SAVED_WARNING = "saved_warning", Severity.WARNING

    # Predicting
    POINTS_EXTRAPOLATE = "points_extrapolate", Severity.WARNING
    MEAN_BELOW_ZERO = "mean_below_zero", Severity.WARNING
    COLUMNS_UNUSED = "columns_unused", Severity.WARNING
    DOSING_APPROXIMATION = "dosing_approximation", Severity.WARNING
    DOSING_TAILS = "dosing_tails", Severity.WARNING
    DOSING_BELOW_ZERO = "dosing_below_zero", Severity.WARNING

    # Optimising
    REGION_UNDEFINED = "region_undefined", Severity.WARNING
    RESPONSE_ASSUMED = "response_assumed", Severity.INFO
    TARGET_UNUSED = "target_unused", Severity.INFO
    NO_TARGET = "no_target", Severity.INFO
    NOISE_EXTRAPOLATES = "noise_extrapolates", Severity.WARNING
    NOISE_ASSUMED_UNIFORM = "noise_assumed_uniform", Severity.WARNING
    NOISE_ASSUMED_NORMAL = "noise_assumed_normal", Severity.WARNING
    WEAK_DISPERSION_EVIDENCE = "weak_dispersion_evidence", Severity.WARNING
    SKEWED_SPECIFICATION = "skewed_specification", Severity.WARNING
    DELTA_METHOD = "delta_method", Severity.INFO
    BOUNDS_TIGHTENED = "bounds_tightened", Severity.INFO
    STEPS_MISS_TARGET = "steps_miss_target", Severity.WARNING
    STEPS_MISS_TOO = "steps_miss_too", Severity.INFO
    RECIPE_EXTRAPOLATES = "recipe_extrapolates", Severity.WARNING
    PAIRS_UNTRIED = "pairs_untried", Severity.WARNING
    TIED_RECIPES = "tied_recipes", Severity.INFO
    OPTIMUM_NOT_PROVEN = "optimum_not_proven", Severity.WARNING
    CURRENT_NOT_COMPARED = "current_not_compared", Severity.INFO
    INFEASIBILITY_NOT_PROVEN = "infeasibility_not_proven", Severity.WARNING
    CONFLICT_NOT_SMALLEST = "conflict_not_smallest", Severity.INFO
    OUT_OF_TIME = "out_of_time", Severity.INFO
    MORE_IN_ROWS = "more_in_rows", Severity.INFO
    RATIO_UNDEFINED = "ratio_undefined", Severity.WARNING
    PROPERTY_TARGET_IN_STEPS = "property_target_in_steps", Severity.WARNING
    RULE_OUT_OF_SCALE = "rule_out_of_scale", Severity.WARNING
    SPEC_IS_NO_LIMIT = "spec_is_no_limit", Severity.WARNING
    CONFIDENCE_UNUSED = "confidence_unused", Severity.WARNING
    CONFIDENCE_AFTER_SELECTION = "confidence_after_selection", Severity.WARNING
    CONFIDENCE_OUT_OF_REACH = "confidence_out_of_reach", Severity.INFO

    # The window
    NO_WINDOW = "no_window", Severity.WARNING
    IN_SPEC_UNUSED = "in_spec_unused", Severity.INFO
    WINDOW_NOT_PROVEN = "window_not_proven", Severity.INFO
    WINDOW_HAS_NO_ROOM = "window_has_no_room", Severity.WARNING
    WINDOW_EXTRAPOLATES = "window_extrapolates", Severity.WARNING

    # The bootstrap
    RESAMPLES_FAILED = "resamples_failed", Severity.WARNING
    RARELY_REACHABLE = "rarely_reachable", Severity.WARNING
    NO_INTERVALS = "no_intervals", Severity.WARNING

    # Designs
    TERMS_NOT_ESTIMABLE = "terms_not_estimable", Severity.WARNING
    DESIGN_SATURATED = "design_saturated", Severity.WARNING
    DISPERSION_NOT_ESTIMABLE = "dispersion_not_estimable", Severity.WARNING
    LAST_BLOCK_ASSUMED = "last_block_assumed", Severity.INFO
    FEW_WHOLE_PLOTS = "few_whole_plots", Severity.WARNING
    BLOCK_NOT_IN_STUDY = "block_not_in_study", Severity.WARNING

    # Confirming
    RECIPE_ASSUMED = "recipe_assumed", Severity.INFO
    RESPONSE_NOT_CHECKED = "response_not_checked", Severity.WARNING
    RUNS_ALREADY_FITTED = "runs_already_fitted", Severity.WARNING
    BATCHES_ASSUMED = "batches_assumed", Severity.INFO
    NO_MODEL_ERROR = "no_model_error", Severity.WARNING


class Notice(Record):
    """Something to know about a result. Decide by its code: a release may reword its text.

    Attributes
    ----------
    code : NoticeCode
        What it is about.
    severity : Severity
        How much it matters.
    text : str
        The sentence, which is also in the result's `warnings`.

    Examples
    --------
    >>> import robustmix as rm
    >>> for notice in rm.fit("examples/bread/published.toml").notices:
    ...     print(notice.code, notice.severity)
    omitted_term warning
    """

    code: NoticeCode
    severity: Severity
    text: str


def notice(code: NoticeCode, text: str) -> Notice:
    """A notice, with its code's severity."""
    return Notice(code=code, severity=code.severity, text=text)


def texts(notices: Iterable[Notice]) -> list[str]:
    """What a result calls its `warnings`."""
    return [each.text for each in notices]


def critical(notices: Iterable[Notice]) -> list[Notice]:
    """Those to check before any result is used."""
    return [each for each in notices if each.severity == Severity.CRITICAL]
