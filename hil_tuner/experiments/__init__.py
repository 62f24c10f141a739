"""Every test that moves a plant. None does I/O, or knows how its result is turned into gains.

A test is an `Experiment` (`base`): it takes each `Sample` and returns a `Command`, with one `Drive` for each
loop. A `Drive` holds the settings of a relay or a sequence, which the host (`switch`) or the PLC block
carries out. A test leaves a record and its findings (`evidence`).

The default test (`relay`) implements the protocol itself. The others (`sequence`, `papers`) are scripts:
generators that `script.Scripted` makes into an `Experiment`, and that `rehearsal` can run on a model.
"""
