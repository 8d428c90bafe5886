"""The fault campaign: random sites with random faults, run by Voltyard and by a first-come-first-served limiter.

`sites` and `days` draw a day from a seed. `assessment` checks a run against the criteria of docs/faults.md, with the
help of `energy`, `headroom` and `hunting`. `campaign` runs many days and sums them up, and `explanation` describes one.
"""
