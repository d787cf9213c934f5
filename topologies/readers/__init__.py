"""One reader per file format. Each takes a `SourceFile` and fills a `Builder`."""
