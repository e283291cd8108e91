"""Many runs of one model: `bldsl sweep`."""
