"""The file formats and containers, each shown as named variables on named dimensions."""
