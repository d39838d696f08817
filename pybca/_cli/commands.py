"""The commands, each from its options to a result."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .. import (
    HypothesisResult,
    InputError,
    Replicates,
    Result,
    bagsd,
    bcajack,
    bcajack2,
    bcapar,
    bootstrap,
    family,
    permutation_test,
    read_replicates,
    selector,
)
from .._base import listed, warn
from .._replicates.merging import merge_records
from .._replicates.readers import as_file
from .._replicates.readers.tables import FileOptions
from .._results.result import ALPHA
from .._sources.files import Files
from .._statistics.builtin.catalogue import columns_taken
from .arguments import (
    FILE_OPTIONS,
    add_data_options,
    add_replicate_options,
    add_selector_options,
    flag,
    named_statistic,
    option_names,
    own_function,
    passed_flags,
    refuse_flags,
    settings_of,
)
from .data import (
    chosen_columns,
    frame_of,
    group_columns,
    group_labels,
    load_statistics,
    one_column,
    parse_statistics,
    read_data,
    refuse_identifiers,
    run_analysis,
    statistic_columns,
)

# Up to these sizes a file is loaded, and its own rows are resampled.
_MOST_TEXT_BYTES, _MOST_PARQUET_ROWS = 2**25, 10**6


def _estimates(pairs: list[tuple[str, float]]) -> dict[str, float] | list[float]:
    """Return the values of --t0, by name if they have names."""
    if not any(name for name, _ in pairs):
        return [value for _, value in pairs]
    if not all(name for name, _ in pairs):
        raise InputError("--t0 must name every component or none.", option="t0")
    return settings_of(pairs)


def _second_files(flags: Namespace) -> list[dict[str, Any]]:
    """Return, for each file of replicates, the option that names its file of counts, if any."""
    for option, wanted in passed_flags(flags, "counts", "indices").items():
        paths = list(map(as_file, wanted))
        if any(paths) and len(paths) != len(flags.files):
            raise InputError(
                f"{flag(option)} must name one file for each of the {len(flags.files)} files of "
                f"replicates, in their order, but names {len(paths)}. Or join them end to end.",
                option=option,
            )
        if any(paths):
            return [{option: Path(each)} for each in wanted]
    return [{}] * len(flags.files)


def _replicates(flags: Namespace) -> Replicates:
    """Read the files of replicates, and merge them."""
    options = passed_flags(flags, *option_names(add_replicate_options), "on_error", *FILE_OPTIONS)
    if options.pop("neither"):
        refuse_flags(flags, ["counts", "indices", "sufficient"], "can't be used with --neither.")
        options["counts"] = False
    if flags.t0 is not None:
        options["t0"] = _estimates(flags.t0)
    records = [
        read_replicates(path, **options | second)._record
        for path, second in zip(flags.files, _second_files(flags), strict=True)
    ]
    merged = merge_records(records, flags.files)  # Unlike merge, it names the files in messages.
    warn(merged.warnings)
    return Replicates._of(merged)


def _tail_areas(level: float) -> list[float]:
    """Return the default rows of the table of limits, and the row for this level."""
    return [*ALPHA, round((1 - level) / 2, 12)]


def _limits(flags: Namespace) -> Result:
    """Find BCa limits from files of replicates."""
    replicates = _replicates(flags)
    analysis = bcapar if replicates.scheme == "family" else bcajack2
    return analysis(replicates, alpha=_tail_areas(flags.level), rng=flags.seed)


def _jack(flags: Namespace) -> Result:
    """Find BCa limits for a statistic of a data file, or of each group in it."""
    is_own = ":" in flags.stat
    func = (own_function if is_own else named_statistic)(flags.stat, settings_of(flags.set))
    table = read_data(flags)
    data = (
        frame_of(table, chosen_columns(table, flags), flags)
        if is_own
        else statistic_columns(table, flags, func)
    )
    if data.empty:
        raise InputError(f"No column of {table.source} is left for --stat. Pass --column.")
    arrays = tuple(data[name].to_numpy() for name in data)
    x = arrays[0] if len(arrays) == 1 else data if is_own else arrays
    analysis = bootstrap if flags.by else partial(bcajack, alpha=_tail_areas(flags.level))
    return run_analysis(partial(analysis, B=2000, func=func), data, x, table, flags)


def run_test(flags: Namespace) -> HypothesisResult:
    """Run a permutation test of the statistics of a data file."""
    if bool(flags.by) + flags.paired + (flags.shuffle is not None) != 1:
        raise InputError("Say what to compare, by one of --by, --paired and --shuffle.")
    if flags.paired and len(flags.stat) > 1:
        raise InputError(f"With --paired, give --stat only once, but got {listed(flags.stat)}.")
    table, data, funcs = load_statistics(parse_statistics(flags), flags)
    names, func = next(iter(funcs.values()))
    x: Any = data
    options: dict[str, Any] = {"func": funcs if len(funcs) > 1 else (names, func)}
    if flags.paired:
        width = columns_taken(func) or (1 if len(names) % 2 else len(names) // 2)
        sides = [data[names[j : j + width]] for j in range(0, len(names), width)]
        x = tuple(e.iloc[:, 0] if width == 1 else e.set_axis(range(width), axis=1) for e in sides)
        options = {"func": func, "paired": True}
    elif flags.shuffle is not None:
        options["shuffle"] = one_column(table, "shuffle", flags.shuffle)
    if flags.reference is not None:
        groups = (
            label
            for name in group_columns(table, flags)
            for label in group_labels(table, name).categories
        )
        spelled = {str(each): each for each in groups}
        options["reference"] = spelled.get(flags.reference, flags.reference)
    return run_analysis(partial(permutation_test, **options), data, x, table, flags)


def _bag(flags: Namespace) -> Result:
    """Find a smoothed estimate and its sd, from a data file or from files of replicates."""
    method = passed_flags(flags, "sd_method", "B1", "B2")
    if flags.selector is None:
        reason = "is for data, which need --selector. Replicates are already drawn."
        refuse_flags(
            flags, option_names(add_data_options) + option_names(add_selector_options), reason
        )
        try:
            replicates = _replicates(flags)
        except InputError as refusal:
            if refusal.option != "tt" or flags.tt:
                raise
            raise InputError(f"{refusal} If the file holds data, pass --selector.") from None
        return bagsd(replicates, rng=flags.seed, **method)
    reason = "is for replicate files, and can't be used with --selector."
    refuse_flags(flags, option_names(add_replicate_options), reason)
    if len(flags.files) > 1:
        raise InputError(f"--selector takes one data file, but got {len(flags.files)}.")
    if flags.family is None:
        refuse_flags(flags, ["family_set"], "needs --family.")
    table = read_data(flags)
    names, settings = chosen_columns(table, flags), settings_of(flags.set)
    if flags.response is not None:
        settings["response"] = one_column(table, "response", flags.response)
        names = list(dict.fromkeys([*names, settings["response"]]))
    is_own = ":" in flags.selector
    func = (
        own_function(flags.selector, settings) if is_own else selector(flags.selector, **settings)
    )
    model = flags.family and family(flags.family, **settings_of(flags.family_set))
    data = frame_of(table, names, flags)
    if not (flags.column or is_own or "formula" in settings):
        refuse_identifiers(data, table.source)
    analysis = partial(bagsd, B=4000, func=func, family=model, **method)
    return run_analysis(analysis, data, data, table, flags)


def _bootstrap(flags: Namespace) -> Result:
    """Bootstrap the statistics of --stat, and compare the groups if --contrast asks for that."""
    if flags.null is None:
        refuse_flags(flags, ["adjust"], "needs --null, such as --null 0.")
    if flags.contrast is None:
        refuse_flags(flags, ["how"], "needs --contrast, which names the group to compare with.")
    elif not flags.by and len(flags.stat) < 2:
        raise InputError("--contrast needs groups to compare. Pass --by, or several --stat.")
    pairs, path = parse_statistics(flags), flags.files[0]
    result = (_in_batches if _is_large(path) else _loaded)(pairs, flags)
    if flags.contrast is None:
        return result
    labels = [name[0] if isinstance(name, tuple) else name for name in result.names]
    spelled = {str(label): label for label in labels}
    if flags.contrast not in spelled:
        message = f"--contrast must be one of {listed(spelled, 12)}, but is {flags.contrast!r}."
        raise InputError(message, option="contrast")
    return result.contrasts(spelled[flags.contrast], flags.how or "difference")


def _is_large(path: Path) -> bool:
    """Return whether the data are to be read in batches, and not loaded."""
    if not path.is_file():
        return path.is_dir()
    suffixes = {each.lower() for each in path.suffixes}
    if ".parquet" in suffixes:
        return Files(path, FileOptions()).count_rows() > _MOST_PARQUET_ROWS
    return bool(suffixes & {".csv", ".tsv", ".txt"}) and path.stat().st_size > _MOST_TEXT_BYTES


def _func(pairs: dict[str, Any], flags: Namespace) -> Any:
    """Return func. Beside groups, a lone statistic needs no label."""
    return next(iter(pairs.values())) if flags.by and len(pairs) == 1 else pairs


def _in_batches(pairs: dict[str, Any], flags: Namespace) -> Result:
    refuse_flags(flags, ["sheet"], "can't be used with a folder or a large file.")
    files = Files(flags.files[0], FileOptions(**passed_flags(flags, *FILE_OPTIONS)))
    options: dict[str, Any] = {"nan_policy": flags.nan_policy or "raise", "rng": flags.seed}
    options |= passed_flags(flags, "B", "by", "buckets", "on_error", "n_jobs")
    options |= passed_flags(flags, "cluster", "strata", "freq_weights", "block_length")
    return bootstrap(files, _func(pairs, flags), **options)


def _loaded(pairs: dict[str, tuple[list[str], Any]], flags: Namespace) -> Result:
    table, data, found = load_statistics(pairs, flags)
    analysis = partial(bootstrap, func=_func(found, flags), buckets=flags.buckets)
    return run_analysis(analysis, data, data, table, flags)


COMMANDS: dict[str, Callable[[Namespace], Result]] = {
    "bootstrap": _bootstrap,
    "limits": _limits,
    "jack": _jack,
    "bag": _bag,
}
