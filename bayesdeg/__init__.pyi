from .data.fleet import Fleet as Fleet
from .data.lifetimes import Lifetimes as Lifetimes
from .data.reading import read_fleet as read_fleet
from .data.reading import read_table as read_table
from .data.reading_failures import read_history as read_history
from .data.reading_failures import read_lifetimes as read_lifetimes
from .errors import DataError as DataError
from .errors import DataWarning as DataWarning
