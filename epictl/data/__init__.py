"""Reading data: from tables as people save them to clean time series and matrices."""
