"""The certified global optimum: semidefinite relaxation and branch and bound."""
