"""What stored runs become: `Results`, figures, LaTeX tables and the page."""
