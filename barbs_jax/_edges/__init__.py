"""Where the package meets the outside: users' containers, files, terminals and plots."""
