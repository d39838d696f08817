"""How resamples are drawn: a class for each design, and the random streams."""

from .batches import (
    Batch as Batch,
    CountedRows as CountedRows,
    IndexedRows as IndexedRows,
    RowBatch as RowBatch,
    SimulatedData as SimulatedData,
    narrowed as narrowed,
    tally as tally,
)
from .deletions import (
    Deletions as Deletions,
    block_deletions as block_deletions,
    checked_groups as checked_groups,
    grouped_design as grouped_design,
    partitions as partitions,
)
from .design import Design as Design, build_design as build_design
from .rseed import RSeed as RSeed
from .samplers import (
    FamilySampler as FamilySampler,
    RowSampler as RowSampler,
    RSampler as RSampler,
    Sampler as Sampler,
    SeededSampler as SeededSampler,
    from_lots as from_lots,
    lot_size_for as lot_size_for,
    split_at_multiples as split_at_multiples,
)
from .streams import (
    Purpose as Purpose,
    RStream as RStream,
    Seed as Seed,
    SeededStream as SeededStream,
    Stream as Stream,
    seeded as seeded,
    stream_of as stream_of,
)
