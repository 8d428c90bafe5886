"""Fault injection for the simulated depot. docs/faults.md describes it for users.

- `scenario`, `scenario_file`, `kinds` and `timeline` say what goes wrong, and when, to the second.
- `depot`, with `traits`, `drive` and `other_load`, simulates what really flows.
- `reporter`, with `sampling` and `distortion`, simulates what the devices report about it.
- `loop` connects a control system to that depot in virtual time, and `record` keeps what happened.
- `overloads`, with `fuses` and `allowance`, checks the true power against every limit.
"""
