"""The closed form of Self-Calibrating Conformal Prediction. docs/engine.md derives it.

Every step works on a `Batch` of groups at once, and gives a group the same bits in any batch:

    bins      which calibration rows share the new row's bin, for each cell of predictions
    pieces    sums of outcomes between bin edges
    blocks    the isotonic blocks left and right of each cell's bin
    hulls     the segment that they form with a given outcome
    horizon   how far out a candidate can still matter
    sweep     the stretches of candidate outcomes over which the segment is one run of rows
    spans     the candidates that a run accepts (`scaled` with scales)
    interval  the hull of what each cell's stretches accept
    points    the Venn-Abers range and the point
    solve     all of these in turn
"""
