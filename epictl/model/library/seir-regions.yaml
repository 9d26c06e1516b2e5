description: SEIR in regions between which people travel. Give your own regions and origin-destination table.
strata:
  region: [capital, port, valley, hills]
compartments: [S, E, I, R]
infected: [E, I]
unit: people
labels: {S: Susceptible, E: Exposed, I: Infectious, R: Recovered, N: Population}
parameters:
  beta: {default: 0.45, min: 0, unit: 1/day, description: Transmission rate}
  sigma: {default: 1/3, min: 0, unit: 1/day, description: Rate of becoming infectious}
  gamma: {default: 1/5, min: 0, unit: 1/day, description: Recovery rate}
  trips:
    default:
      by: region
      values: [[0, 0.002, 0.0002, 0], [0.005, 0, 0.001, 0], [0.001, 0.002, 0, 0.0001], [0, 0, 0.0004, 0]]
    min: 0
    unit: 1/day
    description: Moves per head from the row's region to the column's
  ban: {default: 0, min: 0, max: 1, unit: share, description: Reduction of travel}
derived:
  N: S + E + I + R
flows:
  infection: {from: S, to: E, rate: beta*S*I/N}
  onset: {from: E, to: I, rate: sigma*E}
  recovery: {from: I, to: R, rate: gamma*I}
  travel: {move: all, along: region, per_head: (1 - ban)*trips}
