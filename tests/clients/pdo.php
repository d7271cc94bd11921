<?php
// php pdo.php DSN USER PASSWORD STATEMENT...
// Runs each statement with 7.2345 for its ?, prints any rows, and commits.
[, $dsn, $user, $password] = $argv;
$connection = new PDO("firebird:dbname=$dsn", $user, $password, [PDO::ATTR_ERRMODE => PDO::ERRMODE_EXCEPTION]);
foreach (array_slice($argv, 4) as $sql) {
    $statement = $connection->prepare($sql);
    $statement->execute(str_contains($sql, '?') ? ['7.2345'] : []);
    while ($statement->columnCount() && $row = $statement->fetch(PDO::FETCH_NUM)) {
        echo implode(' ', $row), "\n";
    }
}
