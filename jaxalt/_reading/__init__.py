"""Reading life-test data from text files, workbooks and data frames."""
