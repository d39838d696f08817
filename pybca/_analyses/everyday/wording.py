"""What was resampled, in the words of the printout."""

from ..._data.dataset import Dataset
from ..._designs.design import Design


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def resampled(design: Design, dataset: Dataset | None = None, *, strata: bool = True) -> str:
    """Such as "50 pairs", or "12 clusters in 3 strata"."""
    if design.is_parametric:
        return "a fitted model"
    if design.described is not None:
        return design.described
    if design.n_units == 0:
        return "an unknown design"
    if dataset is not None and dataset.is_independent:
        *first, last = (f"{size:,}" for size in dataset.sizes)
        return f"{len(dataset.sizes)} samples, of {', '.join(first)} and {last} rows"
    noun = "observation" if design.has_frequencies else design.unit
    if noun == "row" and dataset is not None and len(dataset.parts) == 2:
        noun = "pair" if all(len(part.shape) == 1 for part in dataset.parts) else noun
    text = counted(design.units.copies.sum(), noun)
    if strata and design.is_stratified:
        text += f" in {counted(design.units.strata.max() + 1, 'stratum', 'strata')}"
    return text if design.is_multinomial else f"{text}, by the scheme {design.scheme!r}"
