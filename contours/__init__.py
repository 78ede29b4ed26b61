"""The mathematics of a self-test: the circuit, its faults, the posterior and the next contour. No I/O.

Start at `cycle.py`. The manual's glossary has the words that users meet. These are the code's own:

| Word | Meaning |
|---|---|
| site | A place where a fault changes the passive circuit, such as one contact |
| form | One way in which an element fails, such as a positive offset. A mode may have several |
| row | One form of one element at one bin of sizes. Row 0, `GOOD`, is the fault-free rack |
| run | In `Faults`: the rows of one form of one element, from the mildest to the worst |
| point | One exact size within a row, at which the circuit is solved |
| hypothesis | Two rows. A single fault has `GOOD` as its second |
| family | The hypotheses about one circuit, with what the steps have cost each |
| cost | A negative log-likelihood, in nats |
| feature | A number that a contour's readings come down to, such as a meter's slope |
| doubt | How far the parasitics may take a predicted feature from its value, in volts |
| aspect | A place within an instrument's function, such as AC at 1 kHz |
| aim | A row that some candidate contours are drawn for |
| `Unit` | An instrument as one element, which takes all of its parts with it when it dies |

An element or a site of −1 means none. A table that is indexed by one has a last entry for that.
"""
