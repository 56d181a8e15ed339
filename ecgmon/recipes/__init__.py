"""The five published methods: each trained, scored as its paper did, and scored by patient."""
