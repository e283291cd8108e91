"""From a grid to tables.

Unless the grid is one `plain` table, `split` cuts it into blocks, one for each table. `choose` gives each block to the
reader of its layout:

    members    scalars     long               wide          grouped
    i          fee,3       i,j,cost,time      i,a,b         parameter,i,value
    north      tax,0.2     north,a,1.5,10     north,1.5,2   cost,north,1.5
    south                  north,b,2,12       south,3,4     cap,north,90

A list of members and a wide table take their name from their corner, their title, or the file or sheet. The readers
strike off each cell that they use, and `unread` names the rest in warnings.
"""
