"""The posterior that every sampler and move must leave as it is."""

from typing import NamedTuple

import numpy as np

from bayes_sgas.model.form import FIXED, SHARED, Form, form_of
from bayes_sgas.model.priors import ResolvedPriors
from bayes_sgas.model.restriction import Restriction
from bayes_sgas.model.state import ComponentParameters, Hyperparameters
from bayes_sgas.model.unconstrained import Point, from_point, to_point
from em_sgas.density.curve import Table
from em_sgas.density.table import density_table
from em_sgas.mixture.gaps import Labels
from em_sgas.mixture.parameters import FORMS, Constraints
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix


class Target(NamedTuple):
    """The data, the priors and the model's form, as numbers and arrays that a kernel can take."""

    table: Table  # of the density
    points: Matrix  # (n, d), with NaN in any gaps
    known: Labels  # (n,): each row's component or -1; empty if none is known
    priors: ResolvedPriors
    form: Form
    fixed_alphas: Vector  # (K,): NaN, unless the form fixes them
    noise: Vector  # (d,): the squares of the columns' resolutions
    restriction: Restriction

    @classmethod
    def of(
        cls,
        points: Matrix,
        known: Labels,
        priors: ResolvedPriors,
        constraints: Constraints,
        resolution: Vector | float = 0.0,
        restriction: Restriction | None = None,
    ) -> "Target":
        table, noise = density_table(points.shape[1]), np.zeros(points.shape[1]) + resolution**2
        form, restriction = (
            form_of(constraints),
            restriction or Restriction(0, np.zeros(len(noise))),
        )
        return cls(table, points, known, priors, form, constraints.fixed_alphas, noise, restriction)

    @property
    def constraints(self) -> Constraints:
        alpha = {FIXED: self.fixed_alphas, SHARED: "shared"}.get(self.form.alphas, "free")
        return Constraints.from_options(len(self.fixed_alphas), [*FORMS][self.form.shapes], alpha)  # type: ignore[arg-type]

    def to_point(self, components: ComponentParameters, hyper: Hyperparameters | None) -> Point:
        """Return the values of the PyMC model's variables."""
        return to_point(components, self.priors, self.constraints, hyper)

    def from_point(self, point: Point) -> tuple[ComponentParameters, Hyperparameters | None]:
        """Undo `to_point`."""
        return from_point(point, self.priors, self.constraints)
