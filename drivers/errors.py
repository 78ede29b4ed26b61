"""What goes wrong between us and an instrument. Messages continue a sentence that names it."""


class DriverError(Exception):
    """The instrument cannot do what was asked, and asking again will not help."""


class Glitch(DriverError):
    """One exchange failed. The link may recover."""


class Disconnected(Glitch):
    """The port or socket itself failed, and has to be opened again."""


class Restarted(DriverError):
    """The instrument lost power, and its settings with it."""
