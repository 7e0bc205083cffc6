"""What comes out: the questions that a result answers, its table, its picture and its record."""
