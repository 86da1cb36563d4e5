"""What the estimators of every other family share with `StableMixture`, and with each other."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from em_sgas.density.curve import ALPHA_MAX, ALPHA_MIN
from em_sgas.estimators.base import Estimate, Task
from em_sgas.estimators.maximum_likelihood import StableMixture
from em_sgas.families.interface import Array, Components, Family
from em_sgas.families.surface import FamilySurface
from em_sgas.likelihood.ascent import Ascent, climb
from em_sgas.likelihood.shrinkage import Hierarchy
from em_sgas.likelihood.uncertainty import Layout, summarise_surface
from em_sgas.mixture.checks import column_labels
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import normalise
from em_sgas.mixture.gaps import NO_LABELS, Labels
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.search.init_option import Init
from em_sgas.support.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

_RACE_TOL = 3e-3  # in log-likelihood: starts are compared once no step would gain this much
_ROUGH_STEPS = 100
_RACE_ROWS = 20_000


class FamilyMixture(StableMixture):
    """It fits elliptical components first, and climbs from the starts that those suggest.

    A subclass names its `Family`, and converts between `Components` and the parameters that users
    see. Those are a named tuple, ``_Public``, with `laws` and `checked`.
    """

    _Public: ClassVar[Any]
    _has_profiles: ClassVar[bool]
    _holds_ellipses = False  # whether the family's first start is the elliptical fit itself
    _least_tol = 0.0  # what the density's own error lets the likelihood resolve

    __init__ = functools.partialmethod(StableMixture.__init__, covariance_type="full")  # type: ignore[assignment]

    @classmethod
    def from_parameters(cls, **parameters: ArrayLike) -> Self:  # type: ignore[override]
        """Return a mixture that predicts, scores and samples without a fit.

        The arguments are the attributes of its estimate, without their trailing underscores.
        """
        return cls._known(cls._Public.checked(**parameters)._asdict())

    def impute(self, X: ArrayLike, *arguments: Any, **options: Any) -> Any:
        """Raise a ValueError, as this family takes no missing cells."""
        raise ValueError(f"{type(self).__name__} takes no missing cells. StableMixture does.")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False
        return tags

    @property
    def _family(self) -> Family:
        raise NotImplementedError

    def _to_components(self, public: Any, data: Data) -> Components:
        """Convert parameters as users see them into standard units."""
        raise NotImplementedError

    def _to_public(self, components: Components, data: Data, keeps_order: bool = False) -> Any:
        """Undo `_to_components`. Unless it ``keeps_order``, it may sort what has no order."""
        raise NotImplementedError

    def _lay_out(self, public: Any, names: list[str]) -> tuple[list[str], Array, list[str]]:
        """Return the labels and values (K, p) of what follows the locations in `summary`.

        The last list names those that are positive.
        """
        raise NotImplementedError

    @classmethod
    def _parameter_names(cls) -> tuple[str, ...]:
        return tuple(cls._Public._fields)

    @classmethod
    def _checked(cls, **parameters: ArrayLike) -> Any:
        return cls._Public.checked(**parameters)

    @property
    def _parameters(self) -> Any:
        return self._Public(*(getattr(self, f"{name}_") for name in self._parameter_names()))

    def _check_options(self) -> Constraints:
        constraints = super()._check_options()
        if self.covariance_type != "full":
            raise ValueError(
                f"{type(self).__name__} has no {self.covariance_type!r} shapes: its "
                "covariance_type is 'full'. StableMixture has every form."
            )
        for name in ("resolution", "unlabelled_weight"):
            if getattr(self, name) is not None:
                raise ValueError(f"{type(self).__name__} takes no {name}. StableMixture does.")
        return constraints

    def _read_labels(self, known_labels: ArrayLike | None, weights: NDArray, count: int) -> Labels:
        if len(super()._read_labels(known_labels, weights, count)):
            raise ValueError(f"{type(self).__name__} takes no known labels. StableMixture does.")
        return NO_LABELS

    def _elliptical_init(self, data: Data) -> Init:
        if (given := self._given_start(data)) is None:
            return self.init
        outline = data.to_user_units(given.outline())
        return {name: getattr(outline, name) for name in StableMixture._parameter_names()}

    def _given_start(self, data: Data) -> Components | None:
        """Return the start in ``init``, if that holds this family's own parameters."""
        if not isinstance(self.init, Mapping) or set(self.init) != set(self._parameter_names()):
            return None
        given = self._checked(**self.init)
        if given.locations.shape != (expected := (self.n_components, data.dim)):
            raise ValueError(
                f"init's locations must have shape {expected}; got {given.locations.shape}."
            )
        return self._to_components(given, data)

    def _surface(self, data: Data, constraints: Constraints) -> FamilySurface:
        return FamilySurface(self._family, data, constraints)

    def _estimate(self, task: Task, starts: list[Parameters]) -> Estimate:
        data, surface = task.data, self._surface(task.data, task.constraints)
        given = self._given_start(data)
        elliptical = super()._estimate(task, starts) if given is None else None
        found = [given] if elliptical is None else self._family.starts(data, elliptical.parameters)
        candidates = [_allowed(cast(Components, each), surface.constraints) for each in found]
        with progress_bar("Fitting the family", None, task.verbose) as advance:
            estimate = self._concluded(data, self._race(surface, candidates, advance))
        is_worse = elliptical and estimate.degenerate.any() > elliptical.degenerate.any()
        if elliptical and is_worse and self._holds_ellipses:
            complaint = "Every start collapsed a component, so this is the elliptical fit."
            return elliptical._replace(parameters=candidates[0], complaint=complaint)  # type: ignore[arg-type]
        return estimate

    def _race(self, surface: FamilySurface, starts: list[Components], advance: Any) -> Ascent:
        """Climb a little from each start, and then to the top. None ends below the first start."""
        data = surface.data
        sample = data.without(np.random.default_rng(0).permutation(len(data.points))[_RACE_ROWS:])
        trial = FamilySurface(surface.family.roughly(), sample, surface.constraints)

        def roughly(start: Any, steps: int) -> Ascent:
            return climb(
                trial, start, _RACE_TOL / sample.n_rows, min(steps, self.max_iter), advance
            )

        def to_the_top(start: Any) -> Ascent:
            ascent = climb(surface, start, max(self.tol, self._least_tol), self.max_iter, advance)
            spikes = surface.spikes(cast(Components, ascent.state.parameters))
            return ascent._replace(degenerate=ascent.degenerate | spikes)

        # More columns give more modes, and longer ways to them.
        runs = [roughly(start, min(data.dim**2, _ROUGH_STEPS)) for start in starts]
        floor, ascents = surface.at(starts[0]).objective, []
        for run in sorted(runs, key=lambda run: run.merit, reverse=True):
            nearer = run if run.converged else roughly(run.state.parameters, _ROUGH_STEPS)
            ascents.append(to_the_top(nearer.state.parameters))
            if ascents[-1].state.objective >= floor and not ascents[-1].degenerate.any():
                return ascents[-1]
        likelier = [ascent for ascent in ascents if ascent.state.objective >= floor]
        return likelier[0] if likelier else to_the_top(starts[0])

    def _published(self, data: Data, parameters: Any) -> dict[str, Array]:
        return dict(self._to_public(parameters, data)._asdict())

    def _joint(self, points: Array, known: Labels = NO_LABELS) -> Array:
        weighted = zip(self.weights_, self._parameters.laws(), strict=True)
        return np.array(
            [np.log(max(w, 5e-324)) + law._log_densities(points) for w, law in weighted]
        )

    def _memberships(self, rows: Array) -> tuple[NDArray, NDArray]:
        return normalise(self._joint(rows))

    def _tail_scorer(self) -> Any:
        laws = self._parameters.laws()

        def scores(rows: Array) -> Array:
            labels, result = self._joint(rows).argmax(axis=0), np.empty(len(rows))
            for j in np.unique(labels):
                result[labels == j] = laws[j]._tail(rows[labels == j])
            return result

        return scores

    def _layout(self, data: Data) -> Layout:
        names, offsetless = column_labels(self), data._replace(centre=0 * data.centre)
        labels, _, positive = self._lay_out(self._parameters, names)
        of_alphas = self._alpha_labels(names)

        def values(components: Components) -> Array:
            return self._row_values(self._to_public(components, offsetless, keeps_order=True))

        every = ["weight", *of_alphas, *(f"location[{name}]" for name in names), *labels]
        return Layout(every, values, len(of_alphas), np.isin(every, positive))

    def _row_values(self, public: Any) -> Array:
        rest = self._lay_out(public, column_labels(self))[1]
        return np.column_stack([public.weights, public.alphas, public.locations, rest])

    def _estimates(self) -> tuple[list[str], Array]:
        """Return the labels and estimates of `summary`."""
        return self._layout(self._training[0]).labels, self._row_values(self._parameters)

    def _alpha_labels(self, names: list[str]) -> list[str]:
        return ["alpha"]

    def _in_standard_units(self, data: Data) -> Components:
        return self._to_components(self._parameters, data)

    def _summarised(
        self, data: Data, constraints: Constraints, hierarchy: Hierarchy | None, level: float
    ) -> "pd.DataFrame":
        components = self._in_standard_units(data)
        surface, layout = self._surface(data, constraints), self._layout(data)
        return summarise_surface(surface, surface.at(components), layout, level, self._has_profiles)


def _allowed(start: Components, constraints: Constraints) -> Components:
    """Move a start's alphas to the nearest that the constraints allow."""
    ones = np.ones(len(start.alphas))
    pooled = constraints.pool_alpha(start.alphas) / constraints.pool_alpha(ones)
    free = np.clip(pooled, ALPHA_MIN, ALPHA_MAX)
    return start._replace(alphas=np.where(constraints.free_alphas, free, constraints.fixed_alphas))
