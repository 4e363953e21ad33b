"""Text, SAS, Parquet, the manifest and the HTML report."""
