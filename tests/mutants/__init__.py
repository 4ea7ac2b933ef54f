"""Changes the money path in small ways, with mutmut, and lists the changes that no test notices."""
