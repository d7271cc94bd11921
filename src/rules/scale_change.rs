use super::Page;

pub const PAGE: Page = Page {
    title: "DDL changes the decimals of a column or domain",
    why: "",
    example: "",
    fix: "",
};
