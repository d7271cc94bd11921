//! The authentication and wire encryption plugins that fbaudit speaks.

macro_rules! named {
    ($kind:ident: $($name:ident),*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $kind {
            $($name,)*
        }

        impl $kind {
            /// Best first.
            pub const ALL: [Self; [$(Self::$name),*].len()] = [$(Self::$name),*];

            /// As Firebird spells it on the wire.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$name => stringify!($name),)*
                }
            }

            pub fn from_name(name: &str) -> Option<Self> {
                Self::ALL.into_iter().find(|one| one.name().eq_ignore_ascii_case(name))
            }
        }
    };
}

named!(Plugin: Srp256, Srp512, Srp384, Srp224, Srp);
named!(Cipher: ChaCha64, ChaCha, Arc4);
