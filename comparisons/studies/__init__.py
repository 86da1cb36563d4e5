"""The studies. Each is one module with a ``TITLE`` and three functions.

- ``tasks(quick)`` lists its replicates, as dictionaries of plain values.
- ``run(task, rng)`` returns one replicate's rows.
- ``report(results)`` turns all rows into the report's sections.

A study that sets ``IS_TIMED`` runs in one process and in one go.
"""

STUDIES = ("modes", "coverage", "calibration", "clusters", "speed")
