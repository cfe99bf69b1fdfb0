"""Plants mistakes in the reference decoder, one at a time, to see whether the vectors catch them.

`source` parses the decoder, and `mistakes` and `steps` list what can be changed in it. `recording` runs each
vector once and notes which statements it reaches. `trial` forks, plants one mistake in the child, and runs
the vectors that reach it until one fails. `campaign` does so for a chapter, and `notes` keeps the outcomes.
`listing` holds those that survive against the committed lists. conformance.md says how to use it.
"""
