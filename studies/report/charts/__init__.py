"""Plotly figures of runs, sweeps and plans."""
