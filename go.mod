module github.com/diamwire/diamwire

go 1.26
