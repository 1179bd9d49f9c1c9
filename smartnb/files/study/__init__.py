"""A study's data, from a table as people keep it to a row for each person and occasion.

`read_trial` and `read_pilot` both go through `reading.Study`, which takes these steps.

1. `sources` opens the files, joins them by person, and keeps the rows that were asked for.
2. `outcomes` finds the people and the outcome. `wide` or `long` gathers the evidence of the
   occasions' order, and `order` weighs that evidence; or `windows` places days and dates.
   `baseline` looks at the first occasion.
3. `repeats`, `roles` and `gaps` look for what would give a wrong number: a person twice, the wrong
   column in a role, and gaps that were filled or that stand for zeros.
4. `treatments` and `response` give meaning to the columns of `codes`.
5. `exposure` and `covariates` read the remaining columns.

Each step adds a sentence to the table's account of how it was read.
"""
