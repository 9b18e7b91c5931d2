"""Results in words: verdict, warnings, summary, tables and HTML pages."""
