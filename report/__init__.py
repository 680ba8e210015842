"""Results for people: on the terminal, as figures, as one HTML page, and as a folder that can be read back."""

from .figures import figures
from .folder import load_result, save_result
from .page import html_report
from .terminal import print_result

__all__ = ["figures", "html_report", "load_result", "print_result", "save_result"]
