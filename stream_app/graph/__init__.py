"""The analysis, as plain code from (state, batch) to outputs. Both runners call these stages."""
