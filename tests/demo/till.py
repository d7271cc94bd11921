"""The shop's application, which binds its numbers as parameters: till.py PORT DATABASE"""

import sys
from decimal import Decimal

import firebirdsql

port, database = sys.argv[1:]
connection = firebirdsql.connect(
    host="127.0.0.1", port=int(port), database=database, user="SYSDBA", password="masterkey"
)
cursor = connection.cursor()

for day in range(250):
    cursor.execute("update rates set r = ? where currency = ?", [Decimal("7.2345") + Decimal(day) / 1000, "CNY"])
    connection.commit()

# Firebird gives the factor the type of PRICE, so 7.5% becomes 8%.
cursor.execute("update products set price = price * ? where id = ?", [Decimal("1.075"), 2])
connection.commit()
connection.close()
