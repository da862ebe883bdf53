"""Each figure as a function that returns a Matplotlib figure, with a panel per problem."""
