tests:
  the tank drains with the valve shut and fills with it open:
    - {run: 10s, expect: {level: {value: 10, within: 0.01}}}
    - {set: {valve: 100}, run: 10s, expect: {level: {value: 40, within: 0.01}}}
