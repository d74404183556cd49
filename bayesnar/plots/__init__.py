"""Matplotlib figures. Each kind of interval keeps one colour in all of them."""
