"""Divide a collection's blocks into batches for training and for validation, in a random order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.util import hash_pandas_object

from sk_fcft._procedure.arrays import Indices
from sk_fcft._stream.blocks import Block, joined
from sk_fcft._stream.collections import persist, task
from sk_fcft._stream.targets import TargetSummary

# A batch mixes up to this many blocks, as long as they take no more than this many bytes. If y is
# sorted, it may mix two for each class.
_MOST_MIXED = 8
_MOST_BYTES = 2**25
# Candidates are compared between batches, so blocks are mixed only while this many are left.
_LEAST_BATCHES = 24
# With fewer blocks than this, whole ones would be too coarse a sample to validate on.
_LEAST_BLOCKS = 20
# Whole blocks may miss `validation_fraction` by this share of it.
_SHARE_ERROR = 0.15
# A call of `partial_fit` takes about this many rows, as long as a pass then makes a number of calls
# within these limits. The learning curve can have a point after each.
_CALL_ROWS = 8000
_CALLS = (64, 512)
# The learning curves are measured on this share of the rows, within these limits.
_SAMPLE_SHARE = 1 / 40
_SAMPLE_ROWS = (2000, 16_000)
_SAMPLE_BLOCKS = 8


@dataclass(frozen=True)
class Batches:
    """The order in which the rows are used. It follows from the seed and the data's blocks.

    Attributes
    ----------
    train, validation : list of list of Delayed
        The blocks of each batch.
    to_sample : list of Delayed
        The validation blocks from which the rows of the learning curves are drawn.
    n_calls : int
        The calls of `partial_fit` among which a batch's rows are divided.
    n_sample_rows : int
        About how many validation rows the learning curves are measured on.
    is_mixed : bool
        False if y is sorted, and the blocks are too large for a batch to have every class.
    is_even : bool
        Whether the blocks are of like size. The bounds count batches, so they need that.
    reads_ahead : bool
        Whether batches are small enough for a worker to read one while it holds another.
    n_rarest : float
        The rows of the rarest class that a validation batch has on average; inf without classes.
    """

    train: list[list[Any]]
    validation: list[list[Any]]
    to_sample: list[Any]
    n_passes: int
    n_calls: int
    seed: int
    n_sample_rows: int
    is_mixed: bool
    is_even: bool
    reads_ahead: bool
    n_rarest: float

    @property
    def n_steps(self) -> int:
        """The number of batches that a fully trained model has had."""
        return len(self.train) * self.n_passes

    def to_train(self, step: int) -> Any:
        """Return a step's batch, shuffled. Each pass after the first has an order of its own."""
        number, place = divmod(step, len(self.train))
        if number:
            place = np.random.default_rng([self.seed, number]).permutation(len(self.train))[place]
        return task(_shuffled, (self.seed, step, 1))(*self.train[place])

    def to_validate(self, place: int) -> Any:
        """Return a validation batch."""
        return task(joined)(*self.validation[place])

    def to_refit(self, place: int) -> Any:
        """Return a validation batch, shuffled for training."""
        return task(_shuffled, (self.seed, place, 2))(*self.validation[place])

    def keep_sample(self) -> Any:
        """Draw the rows of the learning curves, and have Dask keep them where they are."""
        blocks = self.to_sample
        size = math.ceil(self.n_sample_rows / len(blocks))
        parts = (task(_sample, (self.seed, n, 3), size)(block) for n, block in enumerate(blocks))
        return persist(task(joined)(*parts))


def make_batches(
    blocks: Sequence[Any],
    held_out: Sequence[Any] | None,
    targets: TargetSummary,
    held_out_targets: TargetSummary | None,
    n_bytes: int,
    *,
    fraction: float,
    n_passes: int,
    seed: int,
) -> Batches:
    """Validate on `held_out` if there is any, and otherwise on a `fraction` of `blocks`."""
    generator = np.random.default_rng(seed)
    n_blocks = len(blocks)
    n_needed = max(len(targets.counts), 2) if targets.is_sorted else 1
    most = min(max(_MOST_BYTES * n_blocks // max(n_bytes, 1), 1), max(_MOST_MIXED, 2 * n_needed))
    if held_out is None:
        train, validation = _hold_out(blocks, targets, fraction, seed=seed, generator=generator)
    else:
        assert held_out_targets is not None
        train = _with_rows(blocks, targets)
        validation = _with_rows(held_out, held_out_targets)
    largest = sorted(validation, key=validation.__getitem__, reverse=True)
    is_even = targets.is_even and (held_out_targets is None or held_out_targets.is_even)

    def in_batches(own: Sequence[Any]) -> list[list[Any]]:
        """Deal the blocks out, so that a batch has one from each stretch of the file."""
        size = most if targets.is_sorted else max(min(most, len(own) // _LEAST_BATCHES), 1)
        count = math.ceil(len(own) / size)
        stretches = (own[start : start + count] for start in range(0, len(own), count))
        batches: list[list[Any]] = [[] for _ in range(count)]
        for stretch in stretches:
            for block, place in zip(stretch, generator.permutation(count), strict=False):
                batches[place].append(block)
        return batches

    n_rows = np.clip(_SAMPLE_SHARE * targets.n_rows, *_SAMPLE_ROWS)
    n_rows = min(n_rows, max(_MOST_BYTES * targets.n_rows / max(n_bytes, 1), _SAMPLE_ROWS[0]))
    is_small = n_bytes <= _MOST_BYTES * n_blocks
    is_mixed = most >= min(n_needed, n_blocks)
    train_batches = in_batches(list(train))
    validation_batches = in_batches(list(validation))
    # A sample of the first batches would be too small if most rows are in a few other blocks.
    to_sample = [block for batch in validation_batches for block in batch] if is_even else largest
    counts, share = (
        (held_out_targets.counts, 1.0) if held_out_targets else (targets.counts, fraction)
    )
    return Batches(
        train_batches,
        validation_batches,
        to_sample=to_sample[: max(_SAMPLE_BLOCKS, len(validation_batches[0]))],
        n_passes=n_passes,
        n_calls=math.ceil(np.clip(targets.n_rows / _CALL_ROWS, *_CALLS) / len(train_batches)),
        seed=seed,
        n_sample_rows=int(n_rows),
        is_mixed=is_mixed,
        is_even=is_even,
        reads_ahead=is_small,
        n_rarest=share * min(counts.values(), default=math.inf) / len(validation_batches),
    )


def _with_rows(blocks: Sequence[Any], targets: TargetSummary) -> dict[Any, int]:
    """Return the size of each block that is not empty; 0 for all, if their sizes are not known."""
    if len(targets.sizes) != len(blocks):
        return dict.fromkeys(blocks, 0)
    return {block: size for block, size in zip(blocks, targets.sizes, strict=True) if size}


def _hold_out(
    blocks: Sequence[Any],
    targets: TargetSummary,
    fraction: float,
    seed: int,
    generator: np.random.Generator,
) -> tuple[dict[Any, int], dict[Any, int]]:
    """Return the blocks to train on and to validate on, as `_with_rows` does.

    Whole blocks are held out if they have about the right share of the rows, and else some of each.
    """
    if not 1 <= fraction * targets.n_rows <= targets.n_rows - 1:
        raise ValueError(
            f"validation_fraction={fraction:g} of {targets.n_rows} rows leaves none to validate "
            "on, or none to train on."
        )
    sizes = _with_rows(blocks, targets)
    blocks = list(sizes)
    if len(blocks) >= _LEAST_BLOCKS and targets.is_even and not targets.is_sorted:
        count = int(np.clip(round(fraction * len(blocks)), 1, len(blocks) - 1))
        stretches = np.array_split(np.arange(len(blocks)), count)
        chosen = [blocks[generator.choice(stretch)] for stretch in stretches]
        validation = {block: sizes[block] for block in chosen}
        share = sum(validation.values()) / targets.n_rows
        if abs(share - fraction) <= _SHARE_ERROR * min(fraction, 1 - fraction):
            train = {each: size for each, size in sizes.items() if each not in validation}
            return train, validation
    train, validation = (
        {
            task(_side, (seed, n), fraction, side)(block): sizes[block]
            for n, block in enumerate(blocks)
        }
        for side in (False, True)
    )
    return train, validation


def _shuffled(entropy: tuple[int, ...], *blocks: Block) -> Block:
    batch = joined(*blocks)
    return batch.take(np.random.default_rng(entropy).permutation(batch.size))


def _side(entropy: tuple[int, ...], fraction: float, is_held_out: bool, block: Block) -> Block:
    generator = np.random.default_rng(entropy)
    # Rounding at random keeps the share, however few rows a block has.
    count = math.floor(fraction * block.size + generator.random())
    is_wanted = (generator.permutation(block.size) < count) == is_held_out
    return block.take(_fixed_order(block)[is_wanted])


def _fixed_order(block: Block) -> Indices:
    """Order the rows by their values, since after a merge each read gives them in another order."""
    if block.size == 0 or not isinstance(block.X, np.ndarray | pd.DataFrame | pd.Series):
        return np.arange(block.size)
    return np.lexsort([_sort_keys(array) for array in (block.X, block.y) if array is not None])


def _sort_keys(data: Any) -> Any:
    """Return one value for each row: its bytes, or else a hash of it."""
    if not hasattr(data, "iloc"):
        rows = np.ascontiguousarray(data).reshape(len(data), -1)
        if rows.dtype != object:
            return rows.view(f"S{rows[0].nbytes}").ravel()
        data = rows
    frame = pd.DataFrame(data)
    if any(dtype == np.dtype(object) for dtype in frame.dtypes):  # pandas cannot hash a list.
        frame = frame.apply(lambda column: column.map(str) if column.dtype == object else column)
    return hash_pandas_object(frame, index=False, categorize=False)


def _sample(entropy: tuple[int, ...], size: int, block: Block) -> Block:
    return block.take(np.random.default_rng(entropy).permutation(block.size)[:size])
