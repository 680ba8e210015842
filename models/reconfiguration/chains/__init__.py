"""The smaller model of chains between junctions, where loads only consume."""
