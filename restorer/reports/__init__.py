"""Self-contained HTML reports with SVG charts, and CSV files that are safe to open in a spreadsheet."""
