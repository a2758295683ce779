"""Side files: offers, demand, dispatch and outage lists."""
