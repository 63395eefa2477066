"""Our engines and other programs, timed side by side and judged by one certificate."""
