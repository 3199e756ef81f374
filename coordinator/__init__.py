"""Internal. The coordinator: reports to located incidents, with their store, API and page."""
