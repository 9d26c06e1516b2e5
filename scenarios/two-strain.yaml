description: A more transmissible strain arrives on day 60, and reinfects some of those who had the first.
model: two-strain
initial:
  S: 999990
  I[old]: 10
events:
  - {at: 60, set: {"I[new]": "I[new] + 10"}}
time: {end: 365}
