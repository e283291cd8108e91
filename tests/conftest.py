import os

# An unforeseen exception must fail a test, not end as a note in its result.
os.environ["BLDSL_DEBUG"] = "1"
