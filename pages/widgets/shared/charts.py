"""Plotly charts on a page."""

import plotly.graph_objects as go
import streamlit as st


def show_chart(figure: go.Figure, described: str, name: str) -> None:
    """Show a figure. By its key, lazy_charts.js knows it, and has it drawn once, when it comes into view."""
    st.plotly_chart(figure, theme=None, config={"displayModeBar": False}, alt=described, key=f"plot-{name}")
