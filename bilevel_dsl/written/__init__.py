"""The model as it is written is the judge of each point, where the search works on a rewriting of it.

variables   a point as the user's variables, whichever problem it comes from
statements  the bounds, rows and objectives, evaluated from their text
afresh      the model with the leader's values put in, and the followers' answers to those
judge       the ruling on a point
"""
