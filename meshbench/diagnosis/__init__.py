"""Why a case does not solve, and what its limits cost if it does; and `check`."""
