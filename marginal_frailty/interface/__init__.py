"""The work behind the fitter's methods: from arguments to arrays, and from arrays to labels."""
