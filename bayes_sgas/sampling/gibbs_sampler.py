"""Run the Gibbs chains on threads. Their kernels free the GIL, so no process is needed."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent import futures

import numpy as np

from bayes_sgas.gibbs.chain import Batch, Chain
from bayes_sgas.model.restriction import TOO_FEW_ROWS
from bayes_sgas.model.target import Target
from bayes_sgas.moves.schedule import Schedule
from bayes_sgas.moves.tuning import Tuning, stage_lengths
from bayes_sgas.sampling.chains import POLL_SECONDS, Draws, Settings, stack
from bayes_sgas.sampling.fewer_clusters import freed_rows
from em_sgas.support.progress import progress_bar
from em_sgas.support.timing import compile_clock

Record = list[Batch]  # one chain's draws

_SCOUT_SHARE = 0.25  # of each stage of tuning; less if together they would outrun the chains
_TURN = (
    100  # draws. Later blocks are made in turns, so that Ctrl-C leaves the chains alike in length.
)


def sample_gibbs(target: Target, settings: Settings, sweeps: int, is_sparse: bool = False) -> Draws:
    """Run the sweeps, with the seeds that `pm.sample` would give them. Ctrl-C keeps the draws."""
    starts, count = [*settings.starts, *settings.scouts], len(settings.starts)
    rngs = np.random.default_rng(settings.seed).spawn(len(starts))
    for rng in rngs:
        rng.integers(2**30)  # what `pm.sample` spends on the initial point
    kept: list[Record] = [[] for _ in range(count)]
    freed, is_interrupted = None, True

    def draws_so_far() -> Draws:
        joined = [map(np.concatenate, zip(*record, strict=True)) for record in kept if record]
        columns = stack([dict(zip(Batch._fields, chain, strict=True)) for chain in joined])
        return Draws(chains[0].as_point(columns.pop("states")), columns, compile_time(), freed)

    with compile_clock() as compile_time, _threads(settings.cores) as run:
        chains = [Chain(target, start, rng) for start, rng in zip(starts, rngs, strict=True)]
        schedules = [Schedule(chain, is_sparse) for chain in chains]
        tuning = Tuning(schedules[:count], is_sparse, settings.rivals, schedules[count:], sweeps)
        share = min(_SCOUT_SHARE, count / max(len(settings.scouts), 1))
        total = count * (settings.tune + settings.draws)
        with progress_bar("Sampling", total, settings.verbose) as advance:
            for length in stage_lengths(settings.tune):
                stage: list[Record] = [[] for _ in range(count)]
                # Thinning the draws that are discarded would gain nothing.
                run(tuning.schedules, stage, length, 1, True, advance)
                scouted: list[Record] = [[] for _ in tuning.scouts]
                run(tuning.scouts, scouted, int(share * length), 1, True, lambda: None)
                tuning.learn([[batch.states for batch in record] for record in stage])
            run(tuning.schedules, kept, settings.draws, sweeps, False, advance)
        for length in settings.further:
            if settings.is_enough(draws_so_far()):
                break
            with progress_bar("Not converged yet", count * length, settings.verbose) as advance:
                for done in range(0, length, _TURN):
                    run(tuning.schedules, kept, min(_TURN, length - done), sweeps, False, advance)
        has_bound = any(TOO_FEW_ROWS in batch.refused for record in kept for batch in record)
        if target.restriction.rows and (has_bound or tuning.exploring_rate):
            freed = freed_rows(chains[:count], tuning.exploring_rate)
        is_interrupted = False
    return draws_so_far()._replace(is_interrupted=is_interrupted)


@contextlib.contextmanager
def _threads(cores: int) -> Iterator[Callable[..., None]]:
    """Yield a function that runs schedules into their records. Ctrl-C ends the block quietly."""
    stop = threading.Event()

    def run_one(
        schedule: Schedule,
        record: Record,
        length: int,
        sweeps: int,
        is_tuning: bool,
        advance: Callable[[], None],
    ) -> None:
        while length and not stop.is_set():
            record.append(schedule.advance(length, sweeps, is_tuning))
            for _ in record[-1].states:
                length -= 1
                advance()

    def run(schedules: list[Schedule], records: list[Record], *settings: object) -> None:
        pairs = zip(schedules, records, strict=True)
        running = {pool.submit(run_one, *pair, *settings) for pair in pairs}  # type: ignore[arg-type]
        while running:
            finished, running = futures.wait(running, POLL_SECONDS)
            for future in finished:
                future.result()

    with futures.ThreadPoolExecutor(cores) as pool:
        try:
            yield run
        except KeyboardInterrupt:
            pass  # the estimator reports the shortfall
        finally:
            stop.set()
